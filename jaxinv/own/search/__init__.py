"""The search for an own model's best policy, and how that policy moves with a parameter."""
