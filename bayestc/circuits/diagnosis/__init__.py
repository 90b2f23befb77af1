"""From a section's signals to its loss of margin, and from that to a fault's name.

Two ways in:

- `_diagnose`: one section, as a pure function.
- `_advance`: the monitor's sections, through `_filter_group`, which leaves faulty neighbours out.
  `_state` is what each section keeps between runs.

Both take a reading through:

- `_filter`: the engine's filter. After each step it updates the `_loss` and its `_signature`.
- `_classifier`: the chance of each finding. For a gradual loss it sums the past (`_bins`), compares
  that with the neighbours (`_past_loss`), and weighs the library's curves (`_curve_posterior`).

`_evidence` puts a finding into words, `_contamination` judges the currents under trains, and
`_whiten` inverts covariances.
"""

from bayestc.circuits.diagnosis._advance import (
    STRETCH_STEPS as STRETCH_STEPS,
    GroupMember as GroupMember,
    Precision as Precision,
    advance_group as advance_group,
    pad_stretch as pad_stretch,
    start_diagnosis as start_diagnosis,
)
from bayestc.circuits.diagnosis._bins import (
    CHANNEL_COUNT as CHANNEL_COUNT,
    COUNT_CHANNELS as COUNT_CHANNELS,
    RESIDUAL_CHANNELS as RESIDUAL_CHANNELS,
    STEP_CHANNEL as STEP_CHANNEL,
    STRAY_CHANNEL as STRAY_CHANNEL,
    TIME_CHANNEL as TIME_CHANNEL,
    BinnedPast as BinnedPast,
    mark_steps as mark_steps,
)
from bayestc.circuits.diagnosis._classifier import (
    ClassifierState as ClassifierState,
    Findings as Findings,
    PresentCondition as PresentCondition,
    WeighingSchedule as WeighingSchedule,
    apply_floor as apply_floor,
    weigh_present as weigh_present,
)
from bayestc.circuits.diagnosis._contamination import (
    ContaminationState as ContaminationState,
    follow_contamination as follow_contamination,
    with_contamination as with_contamination,
)
from bayestc.circuits.diagnosis._curve_posterior import CurvePosterior as CurvePosterior
from bayestc.circuits.diagnosis._diagnose import (
    Diagnosis as Diagnosis,
    as_circuit as as_circuit,
    diagnose as diagnose,
    switching_model as switching_model,
)
from bayestc.circuits.diagnosis._evidence import (
    evidence as evidence,
    onset_step as onset_step,
    why_it_may_fail as why_it_may_fail,
    why_model_misfits as why_model_misfits,
)
from bayestc.circuits.diagnosis._filter import (
    FilterKind as FilterKind,
    SectionFilterState as SectionFilterState,
    where_lanes as where_lanes,
)
from bayestc.circuits.diagnosis._loss import Loss as Loss, soft_threshold as soft_threshold
from bayestc.circuits.diagnosis._signature import (
    WET_SIGN as WET_SIGN,
    Signature as Signature,
    SignatureSums as SignatureSums,
)
from bayestc.circuits.diagnosis._state import (
    NEVER as NEVER,
    DiagnosisState as DiagnosisState,
    to_numpy64 as to_numpy64,
)
