"""Verdicts on tables of counts, and the σ_LB check."""

from alloc_env.audit.verdicts import AuditReport, Intervals, audit_counts, audit_episodes, batches_of

__all__ = ["AuditReport", "Intervals", "audit_counts", "audit_episodes", "batches_of"]
