"""Protocol amendments: one person proposes, and the sponsor approves. Nobody who has seen results acts alone."""
