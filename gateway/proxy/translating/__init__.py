"""A route from a FIX trader to an iLink 3 exchange: a FIX route, whose exchange end translates."""
