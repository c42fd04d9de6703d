"""From actions to powers within the budgets, and from powers to rates."""
