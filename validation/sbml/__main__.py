"""python -m validation.sbml DATA [SUITE]..."""

import importlib.util
from pathlib import Path

import click

from hybridcli.ensemble.cpus import usable_cpus
from validation.sbml import biomodels, cases, semantic, stochastic
from validation.sbml.isolation import Runner

SUITES = ("cases", "semantic", "stochastic", "hybrid", "biomodels")


@click.command()
@click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("suites", nargs=-1, type=click.Choice(SUITES))
@click.option("--every", default=1, help="Take every n-th BioModel only.")
@click.option("--only", default="", help="Take the cases whose names hold one of these, by commas.")
@click.option("--all-levels", is_flag=True, help="Run semantic cases in each Level they come in.")
@click.option("--roadrunner/--no-roadrunner", default=True, help="Compare BioModels under ode.")
@click.option("--t-end", default=10.0, show_default=True, help="For BioModels.")
@click.option("--budget", default=30.0, show_default=True, help="CPU seconds for a BioModel.")
@click.option("--timeout", default=180.0, show_default=True, help="Seconds until a case has hung.")
@click.option("--jobs", default=usable_cpus, type=int, help="Cases at a time.")
@click.option("--verbose", is_flag=True, help="Print the cases that are right, too.")
def main(data, suites, every, only, all_levels, roadrunner, t_end, budget, timeout, jobs, verbose):
    """Run SUITES, or all five, and exit 1 if any falls short.

    DATA holds cases/, biomodels/*.xml and sbml-test-suite/{semantic,stochastic}/. Each of the last
    two has a folder for every case, and an index.tsv with the columns case and expect (pass or
    refuse).
    """
    suites = suites or SUITES
    if "biomodels" in suites and roadrunner and not importlib.util.find_spec("roadrunner"):
        raise click.UsageError("install libroadrunner, or pass --no-roadrunner")
    runner = Runner(jobs, timeout, tuple(filter(None, only.split(","))), verbose)
    if "cases" in suites:
        cases.run(data, runner)
    if "semantic" in suites:
        semantic.run(data, runner, all_levels)
    if "stochastic" in suites:
        stochastic.run_exact(data, runner)
    if "hybrid" in suites:
        stochastic.run_hybrid(data, runner)
    if "biomodels" in suites:
        biomodels.run(data, runner, every, roadrunner, t_end=t_end, budget=budget)
    raise SystemExit(1 if runner.shortfalls else 0)


if __name__ == "__main__":
    main()
