"""The default planner: deliverable shots, optimised directly until the goals hold."""
