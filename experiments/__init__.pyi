from .fitting.demand_fit import fit_demand as fit_demand
from .logs.log_audit import audit_log as audit_log
from .reports.leaderboard import write_report as write_report
from .scoring.comparison import compare as compare
from .scoring.evaluation import Evaluation as Evaluation
from .scoring.evaluation import evaluate as evaluate
from .scoring.leaderboard import Leaderboard as Leaderboard
from .sweeps.running import sweep as sweep
