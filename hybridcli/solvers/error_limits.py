"""Every constant that bounds an error, with its reason.

Changing one changes how right a result is, so run `validation.accuracy` afterwards. Constants that
only tune speed stand beside the code that they tune.
"""

# The partition

# A fast channel's counts hold this many firings, so that no ordinary step can overdraw them. It
# is also the least variance of a diffusing count: below that its law is visibly discrete.
FEWEST_FIRINGS_LEFT = 10
# Υ was computed at the last decision. A count that has since fallen to this share forces another.
FAR_FALL = 0.5
# Turning slow rounds a partial firing, which adds a variance of 1/6. That is below 1% of the
# variance of this many firings, so a channel stays slow for so long.
SHORTEST_DWELL = 20
# Gaussian noise drops the skewness γ of the firings. That moves a distribution function by γ/15,
# and the accuracy gate allows 0.01. Skewed noise leaves an error of order γ² in the tails.
LARGEST_SKEWNESS = 0.1
# In firings from a condition on the state: a channel jumps within the first distance, and the
# second forces a decision. The gap between them keeps a decision from being forced twice.
JUMP_ZONE, URGENT_ZONE = 12, 10

# The length of a step

# Noise reaches zero, a pole or a condition in one step of 3 million.
CLEAR_SIGMAS = 5
# Skewed noise goes so many firings further: (5² − 1)/6, by the expansion of Cornish and Fisher.
SKEWED_FIRINGS = 4
# A step that would leave less of the distance to a pole is cut back.
LEAST_SHARE_LEFT = 0.25
# Steps join in one batch of delayed firings while it misplaces fewer than this share of their sd.
BATCH_MISFIT = 0.02
# Firings that jumped are gathered into batches of this share of their product's count. Inside one,
# the fitted shape and the bridge then add at most 1% to its variance.
GATHERED_SHARE = 0.05
GATHERED_MISFIT = 0.75  # times √n, at the quartiles: three sd of what chance leaves beside the fit
# The limits on hλ. An error estimate vanishes at equilibrium, but a longer step leaves the sd of
# a reversible pair outside the accuracy gate.
ITO_STIFFNESS, BURRAGE_STIFFNESS = 0.5, 0.15
# Those limits allow for λ being twice the largest rate of one count or flow. Where Gershgorin's
# bound shows that it is not, this share of the bound stands in.
GERSHGORIN_SHARE = 0.625

# Barriers

# Noise goes beyond so many sd once in 1e10 relaxation times.
EXCURSION_SIGMAS = 7
# Up to there, what is not linear in the rates may undo this share of the restoring force. No
# second stable state is then within reach.
LARGEST_NONLINEARITY = 0.5
# That must hold for so many steps ahead, which keeps an escape rate within 2%. Implicit steps
# have the lower order.
EXPLICIT_LOOKAHEAD, IMPLICIT_LOOKAHEAD = 3, 16
# Zero must be so many sd of the noise of that look-ahead away, which is 10 sd of a short step.
CLEAR_SIGMAS_AHEAD = 2.5
# In molecules. No step gains by resolving less.
UNRESOLVED_REACH = 2

# The local error of a step

# For whatever has no noise to weigh an error against. `--rtol` replaces it.
DEFAULT_RTOL = {"ode": 1e-8, "ssa": 1e-6, "hybrid": 1e-6, "cle": 1e-6}
# Times rtol times the variable's starting size, so that a small quantity keeps its digits.
DEFAULT_ATOL = 1e-4
# An explicit step may err by this share of the noise that it adds; the gate allows 0.03 sd.
EXPLICIT_SHARE_OF_NOISE = 0.02
# However short a step is, its noise counts as this share of a count's Poisson variance. Otherwise
# the allowed error would shrink with the step.
LEAST_VARIANCE_SHARE = 0.01
# In implicit steps, against all of a count's noise. Errors in slow modes add up over many steps,
# and those in stiff modes die within a macro-step.
SLOW_SHARE_OF_NOISE, STIFF_SHARE_OF_NOISE = 1e-3, 0.3
# Relative errors that are always allowed, since the noise of more than 1e16 molecules is below
# what a step can resolve: in explicit steps, in implicit ones, and in those beyond 2^53 molecules.
FINEST_EXPLICIT, FINEST_IMPLICIT, FINEST_IN_BULK = 1e-10, 1e-9, 1e-6

# The substeps of the implicit scheme

# Each takes this share of what is left, so every mode meets an hλ near 2, which draws it afresh.
SUBSTEP_SHARE = 0.75
# The hλ below which the last substep has done that for the fastest mode too.
LAST_SUBSTEP = 1.5
# A count is resolved in time if it is as noisy as a Poisson count below this mean. Above it, the
# count must fall by three sd to come within `CLEAR_SIGMAS` of zero, where steps shorten.
FEWEST_UNRESOLVED = 64
# Between substeps a stiff count keeps its deviation, which biases the slow channels that read it
# by about 1/2X.
FEWEST_UNRESOLVED_IF_READ = 200
# Its noise is judged over so many lifetimes, so that its present value has little say.
REMEMBERED_LIFETIMES = 32

# The integrated hazard

# Its relative error beside diffusion, whose own error is far larger.
HAZARD_RTOL = 1e-4
# That error is taken of at least this many firings, or steps would shrink where none is expected.
LEAST_HAZARD = 0.01
# Thinning makes an error harmless while it is within the margin. This share of that is allowed.
SHARE_OF_MARGIN = 0.05
# The margin, in sd of what the noise adds to the hazard. One step in a thousand ends beyond it.
MARGIN_SIGMAS, BEYOND_MARGIN = 3, 1e-3
# The margin is a linearisation, which holds while it is below this share of the hazard...
WIDEST_MARGIN = 0.75
# ...and does not matter while a step holds fewer firings than this.
NEGLIGIBLE_FIRINGS = 1e-6
# While species are averaged the hazard is not integrated, but bounded by this times its ends.
AVERAGED_MARGIN = 1.05
# A hazard that exceeds its bound by less than this share does so by the error of integrating it.
BOUND_SLACK = 1e-3
# Firings that are made up after a broken bound are approximate. They earn a warning beyond this
# many, plus this share of a run's jumps.
FEW_MADE_UP, SHARE_MADE_UP = 10, 0.05

# Strang splitting

# Taking turns may shift a count by this share of its noise.
SPLITTING_BIAS = 0.01
# A slow reader of a count gains nothing from a relative accuracy finer than this.
FINEST_FOR_READERS = 1e-3
# Below this many molecules, a slope says nothing of what one firing does to a fast rate.
SCARCE = 10
# A slow firing that changes a fast rate is misplaced within its step. It must fall in so small a
# share of the steps, or change a step's firings by so small a share of their variance.
SELDOM, HIDDEN = 0.02, 0.25
# Or it must be one of so many, in as many steps, that their times blur the steps' ends.
MANY_FIRINGS = 20
# What it changes is seen once in a step. It must relax by so little in a step, or that must add
# so small a share to the variance.
LASTING, SPURIOUS_VARIANCE = 0.25, 0.01
# Or it changes a catalyst that is integrated over the step. The noise is still that of the count at
# the middle, so the catalyst, and what it changes, may relax by only so much in a step.
INTEGRATED_CATALYST = 1.0

# Locating a condition

# A crossing is located to within this share of the noise of an unhindered step...
CROSSING_SHARE_OF_NOISE = 0.01
# ...and without noise to this relative error, in time and in what the condition compares.
CROSSING_RESOLUTION = 1e-13
# Where interval arithmetic cannot prove that a condition on time holds still, it is sampled at
# this share of the run's length or finer.
COARSEST_BLIND_STEP = 1e-5

# Averaging

# What averaging leaves out may shift a mean, or change an sd, by this share of the sd, times √ε
# for ε below 1. The accuracy gate allows 0.03 and 0.02.
AVERAGING_ERROR = 0.02
# The variable of a rule counts as having this sd at least, relative to it.
LEAST_RELATIVE_SD = 1e-4
# A Poisson count of this mean has a skewness that moves its distribution function by 0.01. Below
# it an averaged species is scarce, and exact jumps restore its law before it is seen.
FEWEST_GAUSSIAN = 40
# They go on for so many lifetimes, and for one more with each factor e by which a mean is below 1.
RESTORING_LIFETIMES = 6
# A scarce species is averaged only if it relaxes so many times within the time scale τ.
SCARCE_SEPARATION = 32
# One firing of a flowing channel may move a scarce mean by this share, as it does a count of 20.
LARGEST_RESPONSE = 0.05
# Spreading a slow firing over its group may leave the means so many molecules below zero.
SMALL_DEFICIT = 0.05
# Rounding may leave so many molecules in an empty group.
TRACE = 1e-6
# The relative error of a second-order correction, over the share of a turnover that is of second
# order. The means and the third moments each add about that share.
NEXT_ORDER = 2
# Time scales that grow fourfold leave up to this share of a covariance out.
COVARIANCE_ERROR = 0.005
# The relative error of what slow channels add to a scarce mean, from a finite number of solves.
SPREADING_ERROR = 0.05
# Modes that relax in about τ are only partly in the means. The error is within the term of the last
# fast time scale, plus this share of the next.
PARTIAL_RELAXATION = 0.6
# Times hλ: the share of its covariance that a step misjudges in a mode that is not averaged.
UNRESOLVED_SHARE = 0.25
# Two time scales see at least this share of the nonlinearity that a mode meets in the steady state.
SHARE_IN_TWO_SCALES = 0.5
# A barrier that noise reaches only after so many plans bears on none of their steps.
PLANS_AHEAD = 5
# A shift of 0.005 sd changes the rate of an escape across 5 sd by 2.5%.
BARRIER_MAGNIFICATION = 4
# N firings in geometric bursts of mean size B have the excess kurtosis 6B/N, and 3/4 of it is the
# shift at three sd. Twice that allows for short steps, which lose some of the skewness too.
PER_BURST = 9
# A subsystem may leave the states that are kept of it so often in a run.
MOST_EXITS = 1e-4
# Weighting a state by a rate takes about two tries for each time that this mean goes into 1.
RAREST_WEIGHTED = 1e-3
# In relaxation times of what is not averaged. Up to this hλ a step keeps a variance to within 4%,
# and the last steps before an output are so much shorter that they keep the skewness too.
LONGEST_AVERAGED_STEP, LAST_AVERAGED_STEP = 3, 1 / 3
# Each step takes at most this share of the time left, so that every mode meets an hλ from 1 to
# 2.5, which draws it afresh.
APPROACH_SHARE = 0.6
# Noise joins the means with this lag, as a share of τ. The variance that they then lack in fast
# modes is what the corrections to the rates put back.
LAG = 1 / 3
# The weights on W⁻² and W⁻³ that give a step's noise the variance which its mean path misses, on
# average over the step. That is right to a tenth up to hλ = 1, and a third of it is left at 3.
UNSEEN_NOISE = (2.1, -1.4)
# The error in stiff modes, as a share of all of a count's noise. Slow modes are held to what an
# explicit step is.
AVERAGED_STIFF_SHARE = 0.1
# Rates are scaled for any count within this share of its value, plus so many Poisson sd.
SCALING_BAND = (0.25, 3)
# A rate that drifts with time may change by this factor within such a plan.
SCALING_DRIFT = 1.5
# A rate that rises so many times within that band is taken to rise within one molecule.
STEEPEST_SCALED = 16
# A pair that leaves only this share of an imbalance has relaxed. It changes what is slower than
# that only by its control coefficient.
RELAXED_IMBALANCE = 1 / 128
