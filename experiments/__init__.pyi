from .data.fitting import fit_demand as fit_demand
from .data.log_audit import audit_log as audit_log
