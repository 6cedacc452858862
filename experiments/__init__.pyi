from .comparison import compare as compare
from .data.fitting import fit_demand as fit_demand
from .data.log_audit import audit_log as audit_log
from .evaluation import Evaluation as Evaluation
from .evaluation import evaluate as evaluate
from .leaderboard import Leaderboard as Leaderboard
from .reports.leaderboard import write_report as write_report
from .sweeps.running import sweep as sweep
