"""From a case to deliverable shots."""
