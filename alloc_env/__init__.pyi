from . import theory as theory
from .errors import InputError as InputError
from .scenario import Scenario as Scenario
from .scenarios import load_scenario as load_scenario
from .scenarios import save_scenario as save_scenario
