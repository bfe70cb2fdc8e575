"_fairest: len(deepest) * full.max(axis=0)  =>  len(deepest) / full.max(axis=0)": It is only the solver's starting point, in a convex problem whose answer is then checked.
