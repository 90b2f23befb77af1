"""The pipeline: from a table of strains to ends of life."""

import jax

from bayestc import InputError
from bayestc.ballast._constants import CONFINING_KPA, LIMIT_STRAIN, MOST_CYCLES, PARTICLES, PEAK_KPA
from bayestc.ballast._forecast import draw_noise
from bayestc.ballast.data import Load, Section, read_sections
from bayestc.ballast.model import Material
from bayestc.ballast.pipeline._models import check_loads, choose_method
from bayestc.ballast.pipeline._notes import forecast_notes
from bayestc.ballast.pipeline._result import ForecastResult, gather
from bayestc.ballast.pipeline._section import Settings, forecast_section
from bayestc.runtime import Progress, counter, parallel_map
from bayestc.tables import Source, TableFormat


def forecast(
    strains: Source,
    *,
    limit: float = LIMIT_STRAIN,
    until: float | None = None,
    model: str = "ensemble",
    confining: float = CONFINING_KPA,
    peak: float = PEAK_KPA,
    future_confining: float | None = None,
    future_peak: float | None = None,
    risk: float = 0.05,
    horizon: float | None = None,
    material: Material | None = None,
    particles: int = PARTICLES,
    noise_cycles: float | None = None,
    seed: int = 0,
    table_format: TableFormat | None = None,
    progress: Progress | None = None,
) -> ForecastResult:
    """Return the end of life at each reading of each section, and the strain to come.

    Args:
        strains: A table of `cycles, strain` and, if wanted, `section, confining, peak`. Cycles
            count from laying or tamping, and the strain is settlement over ballast depth.
        limit: The strain at which life ends.
        until: The cycles at which the trajectory ends: by default, ten times the last reading's.
        model: One of `MODELS`. The default weighs all laws by their evidence.
        confining: The confining stress in kPa, where the table gives none.
        peak: The highest vertical stress of a cycle in kPa, where the table gives none.
        future_confining: What if this were the confining stress, from the time of each forecast?
        future_peak: The same for the peak stress.
        risk: The chance of passing the limit that `max_delay` accepts.
        horizon: An end of life beyond these cycles is `inf`: by default, 100 million.
        material: The parameters of the elasto-plastic model.
        particles: How many the published models use.
        noise_cycles: The published models add model noise once in so many cycles, or else once
            a reading.
        seed: Results are the same for the same seed.
        table_format: What the table cannot say about itself.
        progress: Called with a task, the work done and the total.

    Returns:
        The tables of the result, each section's remaining life, and the notes.
    """
    material, notes = material or Material(), list[str]()
    method = choose_method(model, material, particles, noise_cycles, seed)
    published = model.startswith("published")
    if not published and (particles, noise_cycles) != (PARTICLES, None):
        raise InputError("particles and noise cycles are settings of the published models only")
    if not 0 < limit < 1:
        raise InputError(f"the limit must be a strain between 0 and 1, not {limit:g}")
    if not 0 < risk < 1:
        raise InputError(f"the risk must be between 0 and 1, not {risk:g}")
    load = Load(confining=confining, peak=peak)
    warnings: dict[str, str] = {}
    sections = read_sections(strains, "strains", load, table_format, notes, warnings)
    settings = Settings(
        limit=float(limit),
        horizon=horizon,
        until=until,
        future_load=Load(confining=future_confining, peak=future_peak),
        seed=seed,
    )
    _check_reach(sections, settings)
    check_loads(model, material, sections, settings.future_load, notes)

    done = counter(progress, "Forecasting", sum(len(section.cycles) for section in sections))
    with jax.enable_x64(True):
        # All sections use the same random numbers, so that none affects another.
        normal = jax.device_put(draw_noise(method.sampler, seed))
    forecasts = parallel_map(
        lambda section: forecast_section(method, section, settings, normal, done), sections
    )
    return gather(
        forecasts,
        model=model,
        learnt_names=method.filter.learnt_names,
        limit=limit,
        risk=risk,
        warnings=warnings,
        notes=notes + forecast_notes(forecasts, settings, published),
    )


def _check_reach(sections: list[Section], settings: Settings) -> None:
    for name, cycles, end in (("until", settings.until, 0), ("horizon", settings.horizon, -1)):
        if cycles is None:
            continue
        if not 0 < cycles <= MOST_CYCLES:
            raise InputError(f"{name} must be over 0 and at most {MOST_CYCLES:g}, not {cycles:g}")
        latest = max(sections, key=lambda section: section.cycles[end])
        if cycles < latest.cycles[end]:
            raise InputError(
                f"{name} is {cycles:.12g} cycles, before the {'last' if end else 'first'} reading "
                f"of section {latest.name!r} at {latest.cycles[end]:.12g}"
            )
