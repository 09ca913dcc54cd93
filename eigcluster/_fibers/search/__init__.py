"""`Fiber.modes`: find the core modes roughly, and then refine for them. Start at `driver`."""
