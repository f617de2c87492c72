"""Public names from the other packages, as lazy-loader looks only inside this one."""

from compartments.delay.error_controlled import ErrorControlled as ErrorControlled
from compartments.delay.fixed_step import FixedStep as FixedStep
from compartments.delay.solve import DelaySolution as DelaySolution
from compartments.delay.solve import solve_delay as solve_delay
from compartments.solving.results import Solution as Solution
from compartments.status import Status as Status
from testing_terms.protocol import Performance as Performance
from testing_terms.protocol import Protocol as Protocol
