"""The main job: build, train, evaluate, plan, sweep."""
