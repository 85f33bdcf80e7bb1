import pytest

from hybridcli import InputError, Settings
from hybridcli.settings import load_settings
from tests.jobs import ROOT

CLEAN = (
    "# für später\neps: 0.3\ndelta: 2\nrtol: 1e-9\nruns: 30000\nselect: [NO, On]\nset:\n  y: 1\n"
)
MEANT = Settings(eps=0.3, delta=2, rtol=1e-9, runs=30000, select=("NO", "On"), set={"y": 1})


@pytest.fixture
def load(tmp_path):
    def load(content, **flags):
        path = tmp_path / "réglages.YML"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_settings(path, flags)

    return load


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_ending_gives_the_clean_result(load, encoding, newline):
    assert load(CLEAN.replace("\n", newline).encode(encoding)) == MEANT


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("eps", "ε"),
        ("eps", "ϵ"),
        ("eps", "Epsilon"),
        ("delta", "Δ"),
        ("delta", "∆"),
        ("runs", "--runs"),
        ("30000", "3e4"),
        ("30000", '"30000"  # many'),
        ("[NO, On]", "NO,On"),
        ("[NO, On]", "\n- NO\n- On"),
        ("  y", "\ty"),
        (": ", ":\xa0"),
        ("\n  y: 1", " [y=1]"),
        ("# für", "\n---\n# für"),
    ],
)
def test_other_spellings_give_the_clean_result(load, old, new):
    assert load(CLEAN.replace(old, new)) == MEANT


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("runs: 1\nrepartition_evry: 5", "line 2: unknown setting.*'repartition_every'"),
        ("eps: 0,3", "line 1: eps: .*decimal comma"),
        ("times: [0,5, 1,5]", "decimal comma"),
        ("set: {k: 0,5}", "decimal comma"),
        ("runs: 1\nruns: 2", "line 2: runs: duplicate"),
        ("eps: 1\nε: 2", "duplicate"),
        ("set:\n  k: 1\n  k: 2", "line 3: duplicate key 'k'"),
        ("ε: 0.3".encode("cp1253"), "legacy encoding"),
        ("runs = 5", "key: value"),
        ("set:\n\ta: 1\n  b: 2", "spaces, not tabs"),
        ("runs: [1", "not valid YAML"),
        ("runs: !!python/object/apply:os.getpid []", "expected a number"),
        ("model: a.xml", "on the command line"),
        (b"\x89HDF\r\n\x1a\n\x01\x02", "not a text file"),
        pytest.param("times: " + "[" * 5000, "nested deeper", id="deep"),
        pytest.param("#" * 2**21, "over the limit", id="large"),
        ("times: &a [*a]", "aliases expand"),
    ],
)
def test_a_bad_config_is_refused_with_its_cause(load, content, cause):
    with pytest.raises(InputError, match=f"réglages.YML.*{cause}"):
        load(content)


def test_a_config_may_set_nothing_but_not_be_empty(load):
    with pytest.raises(InputError, match="the config is empty"):
        load("\n")
    assert load("# nothing yet\n") == load("seed:\n") == Settings()


def test_flags_override_a_config_and_displace_what_contradicts_them(load):
    text = "eps: 1\nruns: 5\nt_end: 9\nfast: R1\nset: {a: 1, b: 2, c: 3}"
    settings = load(text, eps="2", times="1,20", method="ssa", set=["a=5"], scan=["b=1,2"])
    assert settings == Settings(
        eps=2, runs=5, times=(1, 20), method="ssa", set={"a": 5, "c": 3}, scan={"b": (1, 2)}
    )


def test_a_scan_is_a_list_or_a_range(load):
    settings = load("scan:\n  k: [1, 2, 5]\n  X: log:1:100:3\n")
    assert settings.scan == {"k": (1, 2, 5), "X": (1, 10, 100)}
    assert [settings.scan_point(i) for i in (1, 3)] == [{"k": 1, "X": 10}, {"k": 2, "X": 1}]


@pytest.mark.parametrize(
    ("name", "paper"),
    [
        ("michaelis_menten", (100, 0.25, 0.3, 50)),
        ("lotka_volterra", (15, 0.03, 0.5, 50)),
        ("mapk", (10, 0.3, 2, 20)),
    ],
)
def test_the_bundled_configs_hold_the_papers_settings(name, paper):
    found = load_settings(ROOT / "configs" / f"{name}.yaml")
    assert (found.t_end, found.eps, found.delta, found.repartition_every) == paper
    assert (found.partition, found.scheme) == ("bound", "burrage")
