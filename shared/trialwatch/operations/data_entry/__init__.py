"""Work on one participant at a time: a site's allocations, typing events in, queries and serious events."""
