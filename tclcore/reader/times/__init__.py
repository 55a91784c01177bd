"""A table's times: `columns` finds them, `wall` reads them as the writer's clock showed them, `instants` gives UTC."""
