"""The analytic baselines, as policies that read only the observation."""

from ee_baselines.policies.catalog import POLICIES, make_policy, policy_names
from ee_baselines.policies.protocol import Policy, PolicyError, as_policy

__all__ = ["POLICIES", "Policy", "PolicyError", "as_policy", "make_policy", "policy_names"]
