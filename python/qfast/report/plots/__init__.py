"""Pictures of a fit. Each kind is first worked out as a `Panel`, and then drawn."""
