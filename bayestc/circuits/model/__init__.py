"""What a section is taken to be, as pure functions of its parameters.

`_healthy` is a sound section and its neighbours, which `_circuit` keeps within what a sound one
can do. `_library` holds the faults' settings. From those, `_modes` builds the switching model that
follows a loss of margin, and `_curves` the courses by which a gradual loss is named and forecast.
`_fault_posterior` reads a library, or draws of it, from the posterior of `calibrate`.
"""

from bayestc.circuits.model._circuit import Circuit as Circuit, make_circuit as make_circuit
from bayestc.circuits.model._curves import (
    GRADUAL_FINDINGS as GRADUAL_FINDINGS,
    NO_GROWTH as NO_GROWTH,
    circuit_faults as circuit_faults,
    log_box as log_box,
    log_power_prior as log_power_prior,
    plain_curves as plain_curves,
    power_laws as power_laws,
    swing_days as swing_days,
    to_loss as to_loss,
    to_size as to_size,
    unevenness_columns as unevenness_columns,
)
from bayestc.circuits.model._fault_posterior import (
    FAULT_AXES as FAULT_AXES,
    FAULT_LABELS as FAULT_LABELS,
    FAULT_POSTERIOR as FAULT_POSTERIOR,
    RATE_YEARS as RATE_YEARS,
    as_library as as_library,
    fault_draws as fault_draws,
    fault_parameters as fault_parameters,
    is_fault_posterior as is_fault_posterior,
)
from bayestc.circuits.model._healthy import (
    IN_CURRENT_UNITS as IN_CURRENT_UNITS,
    OTHER_TRACKS_DRIFT as OTHER_TRACKS_DRIFT,
    OWN_DRIFT as OWN_DRIFT,
    PARAMETER_SHAPES as PARAMETER_SHAPES,
    SAME_TRACK_DRIFT as SAME_TRACK_DRIFT,
    SIGNALS as SIGNALS,
    WEATHER as WEATHER,
    WETNESS as WETNESS,
    HealthyParameters as HealthyParameters,
    daily_cycle as daily_cycle,
    healthy_model as healthy_model,
    input_matrix as input_matrix,
    model_inputs as model_inputs,
    posterior_medians as posterior_medians,
    rain_doubt as rain_doubt,
    soak as soak,
    soak_from as soak_from,
    state_days as state_days,
    state_sd as state_sd,
    wetness as wetness,
)
from bayestc.circuits.model._library import (
    ALL_STATES as ALL_STATES,
    CONTAMINATION as CONTAMINATION,
    DISTURBANCE as DISTURBANCE,
    GRADUAL as GRADUAL,
    HEALTHY as HEALTHY,
    KNOWN_STATES as KNOWN_STATES,
    OBJECT as OBJECT,
    SETTING_LIMITS as SETTING_LIMITS,
    STATES as STATES,
    UNEXPLAINED as UNEXPLAINED,
    FaultLibrary as FaultLibrary,
    GradualFault as GradualFault,
    Range as Range,
    UnexplainedLoss as UnexplainedLoss,
    with_noise_scale as with_noise_scale,
)
from bayestc.circuits.model._modes import (
    BURST as BURST,
    BURST_START as BURST_START,
    CREEPING as CREEPING,
    DIP_STATE as DIP_STATE,
    JUMP as JUMP,
    LOSS_STATE as LOSS_STATE,
    MODE_STATE_COUNT as MODE_STATE_COUNT,
    MODES as MODES,
    STEADY as STEADY,
    STEP_STATE as STEP_STATE,
    WILD as WILD,
    mode_model as mode_model,
)
