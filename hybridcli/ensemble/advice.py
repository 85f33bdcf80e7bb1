"""What to tell a user whose settings will not show what they are likely to be after."""

import math
from dataclasses import replace

from hybridcli.ensemble.model_cache import cache_of
from hybridcli.ensemble.ode_peaks import OdePeaks, typical_of
from hybridcli.ensemble.standstill import standstill_notice
from hybridcli.errors import InputError
from hybridcli.model.deadlines import elapsed
from hybridcli.model.due_times import late_events
from hybridcli.model.network import Network
from hybridcli.protocols.volume import magnification
from hybridcli.sbml import Model
from hybridcli.sbml.avogadro import AVOGADRO
from hybridcli.sbml.building.rounding import MissingScaleError
from hybridcli.sbml.names import listing
from hybridcli.settings import Settings
from hybridcli.settings.volumes import volume_text

_NOISELESS_COUNT = 1e9  # whose Poisson noise is 0.003% of it
_NOISY_COUNT = 1000
_BACTERIUM_LITRES, _ANIMAL_CELL_LITRES = 1e-15, 1e-12
_IMPLAUSIBLE_MOLES = 0.1  # of a typical species, even in a litre


def advice(model: Model, settings: Settings, network: Network) -> list[str]:
    """`network` is that of the first point of a scan."""
    notices = (
        standstill_notice(network, bool(settings.scan)),
        _on_late_events(model, settings, network),
        _on_want_of_noise(model, settings, network),
    )
    place = "At the first point of the scan: " * bool(settings.scan)
    return [place + notice for notice in notices if notice]


def with_scale_from_ode(
    error: MissingScaleError, model: Model, settings: Settings, point: int
) -> InputError:
    """The refusal, with a scale that suits the whole solution and not only its start."""
    if settings.quantity == "counts":  # which mean nothing until there is a scale
        settings = replace(settings, event=())
    peaks = OdePeaks(model, settings, point)
    if not (scale := peaks.suitable_scale()):
        return error
    return InputError(
        f"{str(error).partition(error.REMEDY)[0]}{error.REMEDY} {scale:g}, at which "
        f"{_typical_peak(peaks, scale)} by {model.labels.time(settings.output_times[-1])}. "
        "The scale sets the noise, so give the true one if you know it. Or use --method ode."
    )


def _typical_peak(peaks: OdePeaks, scale: float) -> str:
    count = typical_of(peaks.by_id.values()) * scale
    return f"a typical species reaches {_about(count)} molecules"


def _about(count: float) -> str:
    return f"{float(f'{count:.2g}'):,g}" if count < 1e5 else f"{count:.1e}"


def _on_late_events(model: Model, settings: Settings, network: Network) -> str | None:
    start, end = settings.start_time, settings.output_times[-1]
    late = sorted(late_events(network, float(elapsed(end, start))), key=lambda each: each[1])
    if not late:
        return None
    time = model.labels.time
    due = listing(f"'{event.id}' at {time(start + moment)}" for event, moment in late)
    events, them = ("an event is", "it") if len(late) == 1 else ("events are", "them")
    remedy = "Add later --times" if settings.times else "Raise --t-end"
    return f"The runs end at {time(end)}, before {events} due: {due}. {remedy} to see {them}."


def _on_want_of_noise(model: Model, settings: Settings, network: Network) -> str | None:
    """Of counts that come from a conversion. Those that a model states are as its author meant."""
    if not network.stochastic or network.molecules_per_unit == 1:
        return None
    # The rate equations take a second to compile, so the start decides whether to ask them.
    count = _typical_count_from_start(network, settings.output_times[-1] - settings.start_time)
    if (count or network.molecules_per_unit) < _NOISELESS_COUNT:
        return None
    peaks = OdePeaks(model, settings)
    if peaks.by_id:
        counts = (peaks.by_id.get(x.id, 0) * x.scale for x in network.variables if x.discrete)
        count = typical_of(counts)
    if count < _NOISELESS_COUNT:
        return None
    return (
        f"A typical species reaches {_about(count)} molecules, too many to show any noise. "
        + _remedy_for_want_of_noise(model, settings, network, count, peaks)
    )


def _typical_count_from_start(network: Network, length: float) -> float:
    """If all start at zero, it is what the first rates would make."""
    if typical := typical_of(x.initial for x in network.variables if x.discrete):
        return typical
    return typical_of(network.at_start(channel.rate for channel in network.channels)) * length


def _remedy_for_want_of_noise(
    model: Model, settings: Settings, network: Network, count: float, peaks: OdePeaks
) -> str:
    litre_factor = _factor_of("1 L", model, settings)
    own_factor = (settings.volume and _factor_of(settings.volume, model, settings)) or 1.0
    amount = count / network.molecules_per_unit
    is_in_moles = math.isclose(network.molecules_per_unit / own_factor, AVOGADRO, rel_tol=1e-3)
    is_mislabelled = is_in_moles and amount >= _IMPLAUSIBLE_MOLES
    if litre_factor and not is_mislabelled:
        per_litre = count / own_factor * litre_factor
        litres = _suitable_litres(per_litre)
        if per_litre * litres < _NOISELESS_COUNT:
            return (
                f"The model's volume is {_as_typed(own_factor / litre_factor)}, while a bacterium "
                "has about 1fL and an animal cell 1pL. Give yours, for example --volume "
                f"{_as_typed(litres)}, which makes that {_about(per_litre * litres)} molecules."
            )
    instead = " in place of --volume" * bool(settings.volume)
    scale = peaks.suitable_scale() or 10.0 ** round(math.log10(_NOISY_COUNT / amount))
    scaling = (
        f"how many molecules one unit is{instead}, for example --molecules-per-unit {scale:g}, "
        f"which makes that {_about(amount * scale)} molecules."
    )
    if not is_mislabelled:
        return f"Say {scaling}"
    cause = "The model declares moles, as some editors do by default."
    starts = [x.initial / x.scale for x in network.variables if x.discrete]
    if not all(math.isclose(start, round(start)) for start in starts if math.isfinite(start)):
        return f"{cause} Say {scaling}"
    counting = f"{cause} If its amounts are counts, use --molecules-per-unit 1{instead}."
    return counting if scale == 1 else f"{counting} If not, say {scaling}"


def _suitable_litres(per_litre: float) -> float:
    """A power of ten within the range of cells, unless even the largest would hold no molecule."""
    litres = 10.0 ** round(math.log10(_NOISY_COUNT / per_litre))
    if per_litre * _ANIMAL_CELL_LITRES < 1:
        return litres
    return min(max(litres, _BACTERIUM_LITRES), _ANIMAL_CELL_LITRES)


def _as_typed(litres: float) -> str:
    return volume_text(litres).replace(" ", "")


def _factor_of(volume: str, model: Model, settings: Settings) -> float | None:
    """By which that volume multiplies the model's amounts. None if it cannot be given one."""
    networks = cache_of(model).networks
    ids, given = networks.ids(settings), {**settings.set, **settings.scan_point(0)}
    numbers = {
        ids[name]: value
        for name, value in given.items()
        if not isinstance(value, str) and ids[name] not in settings.define
    }
    try:
        return magnification(networks.document, volume, numbers, settings.molecules_per_unit)[0]
    except InputError:
        return None
