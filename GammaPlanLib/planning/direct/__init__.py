"""The default planner, which optimises deliverable shots directly. docs/planner.md describes it."""
