"""The numbers that change a result of ballast settlement, each with its reason.

Age is `ln(1 + cycles)`, and the pace is the strain gained in a unit of age. The default model's
priors and the runaway rule were chosen with the Nottingham test, the triaxial tests and the
simulator in view.
"""

# Data

# The load and the limit of the Nottingham test, as in the paper.
CONFINING_KPA = 30.0
PEAK_KPA = 210.0
LIMIT_STRAIN = 0.0125
# Wide enough for any ballast, and narrow enough to catch pascals and megapascals.
PLAUSIBLE_KPA = (1, 5000)
# Far beyond any track's life. The laws are tabled up to here.
MOST_CYCLES = 1e12
# No stress or count of cycles within these is taken for a sentinel, whatever its digits.
BELIEVABLE_KPA = (1, 500)
BELIEVABLE_CYCLES = (0, 1e9)
# Strains that differ by a factor in this range, the larger being at least this, are a ratio and a
# percentage. Real ballast fails long before it makes such a step.
PERCENT_FACTORS = (30, 300)
LEAST_PERCENT = 0.05
# Ballast that has settled this far does not spring back to exactly zero.
SETTLED_STRAIN = 5e-4
# A sensor is frozen if so many readings repeat the last, after as many that all differed, by at
# least so many of the sensor's steps. Settlement that comes to rest does so more gently.
FROZEN_READINGS = 3
FROZEN_AFTER_STEPS = 5
# Errors are in proportion to the median of so many readings, which one wild one does not move.
SCALE_READINGS = 3
# A micrometre in a metre: the least scale of the errors, for readings that stay near zero.
LEAST_SCALE = 1e-6

# Model: the elasto-plastic law

# Only the smooth top of a load ramp yields, so three Gauss points do for hundreds of equal steps.
GAUSS_POINTS = 3
# A duty cycle is this share of the cycles so far, since the strain of a cycle changes that slowly.
DUTY_CYCLE_SHARE = 0.1
# The strain of a cycle has a pole where 2 p0 / p - 1 is zero. Loads keep this far from it.
POLE_MARGIN = 0.1

# Model: the laws of the ensemble

# The prior chance of each law before any knee. The logarithm is the usual law of track, so it has
# the most. Coming to rest promises an endless life, so it has the least: the readings must show it.
BASE_LAW_PRIORS = {"logarithmic": 0.77, "shakedown": 0.03, "power": 0.12, "elastoplastic": 0.08}
# Ratcheting may set in under any law, and readings well before its knee say nothing of it. So it
# has even odds. At half this chance, the strain too often ends above its interval.
RATCHETING_CHANCE = 0.5
# Each law is tabled for so many values of its one parameter. The drift of the pace fills the gaps.
SHAPES_PER_LAW = 32
# The log pace is tabled this far apart in age, over which it is close to straight.
AGE_STEP = 0.1
# The knee of ratcheting, from which a constant strain a cycle outweighs the base law, is between
# the end of bedding-in and the default horizon, evenly in its logarithm.
KNEE_CYCLES = (1e3, 1e8)
# The middle of the paper's prior, and the half of its exponents under which settlement slows.
ELASTOPLASTIC_ALPHA = 5.5
ELASTOPLASTIC_BETAS = (0.5, 1.0)

# Model: the errors of the ensemble

# The errors of sound readings follow Student's t, with tails a little heavier than a Gaussian's.
READING_DOF = 8
# A few readings are wild, by about this share of the strain. Some of those are a real step.
WILD_CHANCE = 0.01
WILD_SIZE = 0.3
STEP_SHARE_OF_WILD = 0.2
# While bedding in, strain and pace wander by this share of the strain in a unit of age.
BEDDING_SD = 0.3
# A first reading tells little of the pace: to within this share of the strain, at best.
FIRST_PACE_SD = 0.5
# The age that a strain read at no cycles is taken to have built up over: about 20,000 cycles.
UNKNOWN_AGE = 10.0

# Fitting: the hypotheses of the ensemble

# A power of two, at which Sobol points are most even.
HYPOTHESES = 4096
# Log-normal priors, as a median and the factor of one standard deviation. `Hypotheses` says what
# each is. Readings may be good to a fraction of a percent, or only to several percent.
NOISE_PRIOR = (0.01, 2.5)
# A law is roughly right: the pace strays from it by about a tenth as the cycles grow tenfold.
DRIFT_PRIOR = (0.07, 1.8)
# Small beside the pace of moving ballast, which is about a tenth of its strain.
REVIVAL_PRIOR = (0.005, 2.2)
# Centred on the elasto-plastic model, which no measurement has checked under a change of load.
LOAD_POWER_PRIOR = (1.0, 1.4)
# About the pace of the Nottingham test. It matters only until a strain is read.
FIRST_PACE_PRIOR = (0.002, 4.0)
# A run of equal readings shows a gauge's resolution, not that it has no error.
LEAST_NOISE = 0.003
# Bedding-in ends between these cycles, evenly in their logarithm.
BEDDED_CYCLES = (10, 2000)
# The chance that a first reading is off the curve however late it is taken.
FIRST_IS_OFF_CHANCE = 0.3

# Model and fitting: the published method

# Uniform priors, from table 2 of the paper.
ALPHA_RANGE = (1.0, 10.0)
BETA_RANGE = (0.0, 1.0)
MODEL_ERROR_RANGE = (5e-5, 5e-4)
# The paper has no priors for the logarithm A + B ln n. These hold the Nottingham test with room.
INTERCEPT_RANGE = (-0.02, 0.02)
SLOPE_RANGE = (0.0, 0.005)
# From section 4 of the paper: the particles, and a reading's error as a share of itself.
PARTICLES = 5000
PUBLISHED_READING_ERROR = 0.05
# From the same: the walk aims at this share of the prior's spread, and closes in at this rate.
WALK_TARGET_SHARE = 0.1
WALK_RATE = 0.9
# The first step of the walk is 5 % of the prior's central 90 %.
FIRST_WALK_SHARE = 0.05 * 0.9
# Fewer particles give no interval, and more only fill the memory.
PARTICLES_RANGE = (100, 20_000)

# Diagnosis: notes and warnings

# The ensemble is surprised by a reading in tails that hold this chance between them.
SURPRISING_CHANCE = 1e-3
# The published method is surprised by one that leaves less than this share of its particles.
FEW_PARTICLES_SHARE = 0.01
# With fewer readings a forecast is mostly the prior.
FEW_READINGS = 3
# Stable ballast gains far less than this strain, 3 mm of a 300 mm layer, as the cycles double.
RUNAWAY_GAIN = 0.01
# The gain of a doubling grows as the cycles to this power: 0 for a logarithm, 1 for a line.
RUNAWAY_POWER = 0.6
# A quickening that adds less than this share of the strain in a doubling does not matter yet.
RUNAWAY_LEAST_SHARE = 0.02
# Differences count from this many standard deviations of the scatter of the latest readings.
SCATTER_SDS = 3
SCATTER_READINGS = 12
# A reading under this share of those before it is no scatter,
FALLEN_SHARE = 0.7
# unless those were under this share of the greatest strain, and so mostly noise.
FALL_LEAST_SHARE = 0.1

# Forecast

# A power of two, as for the hypotheses, that leaves about 50 runs beyond each end of an interval.
ENSEMBLE_RUNS = 2048
# The steps of a run to the horizon. The ensemble integrates its law over each, so few will do.
ENSEMBLE_STEPS = 32
PUBLISHED_STEPS = 64
# A noisy run can cross the limit and come back between steps, so it takes more.
NOISY_PUBLISHED_STEPS = 256
# A run's age grows as its steps to this power, so that the near future is the finest.
STEP_CROWDING = 1.5
# A century of a busy line.
HORIZON_CYCLES = 1e8
# Without `until`, a trajectory goes this many times as far as the readings, and at least so far.
AHEAD_FACTOR = 10
LEAST_UNTIL_CYCLES = 1000
# The delays of `risk.csv`, as shares of the cycles so far.
DELAY_SHARES = (
    0,
    0.01,
    0.02,
    0.05,
    0.1,
    0.2,
    0.3,
    0.5,
    0.75,
    1,
    1.5,
    2,
    3,
    5,
    7.5,
    10,
    20,
    50,
    100,
)

# Evaluation

# The paper's accuracy cones, as shares of the true remaining life.
CONES = {"in_cone_10": 0.1, "in_cone_20": 0.2}
