"""The key in `state.npz` of every field that is saved: `field="key"`.

The keys are the file format and never change. A field that is renamed keeps its key. A new field
needs a new key, and a migration that gives it a value in older files.
"""

from bayestc.circuits.data import Clock, PendingReadings, SamplingState, TrainRecord, WeatherMemory
from bayestc.circuits.diagnosis import (
    BinnedPast,
    ClassifierState,
    ContaminationState,
    DiagnosisState,
    Loss,
    SectionFilterState,
    SignatureSums,
    WeighingSchedule,
)
from bayestc.circuits.model import HealthyParameters
from bayestc.circuits.pipeline.state._plot_summary import PlotSummary
from bayestc.circuits.pipeline.state._state import Fit, MonitorState, SectionState
from bayestc.circuits.thesis import Identified, Record, ThesisDiagnosis
from bayestc.monitoring import KeyMap
from bayestc.statespace import Belief, FilterState
from bayestc.tables import Series

_DRAWS = KeyMap(
    HealthyParameters,
    rain_gain="rain_gain",
    drying_days="drying_days",
    saturation_mm="saturation_mm",
    mean_wetness="mean_wetness",
    wetness_ratio="wetness_ratio",
    wetness_sd="wetness_sd",
    wetness_days="wetness_days",
    weather_sd="weather_sd",
    weather_days="weather_days",
    drift_sd="drift_sd",
    drift_days="drift_days",
    daily_cos="daily_cos",
    daily_sin="daily_sin",
    noise_sd="noise_sd",
    shared_noise_sd="shared_noise_sd",
    warmth_gain="warmth_gain",
)
_BELIEF = KeyMap(Belief, log_prob="log_prob", mean="mean", cov="cov")
_LOSS = KeyMap(
    Loss,
    own="own",
    common="common",
    common_fault_chance="shared",
    filter_step="filter_step",
    step="step",
    step_age_days="step_days",
    step_floor="step_floor",
    first_step="first_step",
    settled_step="settled_step",
    recent_jumps="jumps",
    change_variance="unrest",
    smoothed="smooth",
    worst="worst",
    limit="limit",
    gradual_chance="gradual",
    object_chance="abrupt",
)
_SIGNATURE_SUMS = KeyMap(
    SignatureSums, trend="trend", products="products", wetness="wetness", fast="fast", rough="rough"
)
_FILTER = KeyMap(
    SectionFilterState,
    prior=("prior", _BELIEF),
    loss=("loss", _LOSS),
    signature_sums=("moments", _SIGNATURE_SUMS),
    recent_wetness="wetness",
    unread_steps="unread",
)
_PAST = KeyMap(BinnedPast, now="now", sums="sums")
_SCHEDULE = KeyMap(
    WeighingSchedule, first="first", last="last", loss="loss", named="named", since="since"
)
_CLASSIFIER = KeyMap(
    ClassifierState,
    past=("past", _PAST),
    schedule=("schedule", _SCHEDULE),
    names="names",
    onset="onset",
)
DIAGNOSIS_KEYS = KeyMap(
    DiagnosisState,
    level="level",
    filter=("carry", _FILTER),
    classifier=("naming", _CLASSIFIER),
    water_mm="water",
    rain_doubt="rain_doubt",
    bursts="bursts",
    last_read_step="last_read",
    last_current="last_current",
    failed_step="failed",
    last_trouble_step="last_trouble",
    noise_ratio="roughness",
    last_residual="last_residual",
)
_IDENTIFIED = KeyMap(
    Identified,
    estimate="estimate",
    root="root",
    unit="unit",
    spread="spread",
    usual_rain="usual_rain",
    step_days="step_days",
)
_THESIS_BELIEF = KeyMap(FilterState, log_probs="log_probs", means="means", covs="covs")
_THESIS_RECORD = KeyMap(
    Record,
    now="now",
    modes="modes",
    rate="rate",
    loss="loss",
    last_read_step="last_read_step",
    last_current="last_current",
    noise_ratio="noise_ratio",
    last_sound_step="last_sound_step",
    first_burst_step="first_burst_step",
    last_burst_step="last_burst_step",
    burst_depth="burst_depth",
    burst_chance="burst_chance",
    failed_step="failed_step",
    last_trouble_step="last_trouble_step",
)
_THESIS = KeyMap(
    ThesisDiagnosis,
    level="level",
    margins_per_unit="margins_per_unit",
    belief=("belief", _THESIS_BELIEF),
    record=("record", _THESIS_RECORD),
)
_READINGS = KeyMap(Series, times="times", values="values")
_PENDING = KeyMap(
    PendingReadings, readings=("readings", _READINGS), last_value="last_value", repeats="repeats"
)
_SAMPLING = KeyMap(
    SamplingState,
    pending=("tail", _PENDING),
    excluded="excluded",
    trains=("trains", KeyMap(TrainRecord, recent="recent", usual="usual", low_steps="low_steps")),
    discarded_steps="discarded_steps",
    cause="cause",
)
_FIT = KeyMap(Fit, draws=("draws", _DRAWS), digest="digest", converged="converged")
_PLOT_SUMMARY = KeyMap(
    PlotSummary, first="first", lowest="lowest", highest="highest", weights="weights"
)
_CONTAMINATION = KeyMap(
    ContaminationState, learnt="learnt", last_ms="last_ms", probability="probability"
)
SECTION_KEYS = KeyMap(
    SectionState,
    name="name",
    track="track",
    area="area",
    threshold="threshold",
    learning_end_step="due",
    draws=("draws", _DRAWS),
    diagnoses=("diagnoses", [DIAGNOSIS_KEYS]),
    identified=("identified", _IDENTIFIED),
    thesis=("thesis", _THESIS),
    references="references",
    learning_problem="doubt",
    last_fit=("fit", _FIT),
    sampling=("sampling", _SAMPLING),
    recent_currents="recent",
    plot_summary=("trail", _PLOT_SUMMARY),
    reported_state="reported",
    repair_step="repaired",
    contamination=("shunting", _CONTAMINATION),
    pending_repairs="pending_repairs",
    pending_passages="pending_passages",
)
WEATHER_KEYS = KeyMap(
    WeatherMemory,
    past_rain="past",
    pending_rain=("pending", _READINGS),
    past_warmth="warmth",
    pending_celsius=("celsius", _READINGS),
    usual_celsius="usual_celsius",
    writes_zeros="writes_zeros",
)
CLOCK_KEYS = KeyMap(Clock, origin="origin", step="step", slack="slack", hold="hold")
MONITOR_KEYS = KeyMap(
    MonitorState,
    library="faults",
    clock=("clock", CLOCK_KEYS),
    weather="areas",
    sections="sections",
    learning_days="learning_days",
    hold_minutes="hold_minutes",
    seed="seed",
    now="now",
    settled="settled",
    stalled_ms="stalled_ms",
    posterior_given="posterior_given",
    filter="filter",
    draw_count="draws",
    library_draws="fault_draws",
    method="method",
)
