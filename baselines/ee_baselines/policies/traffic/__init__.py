"""The analytic policies for tasks with traffic."""
