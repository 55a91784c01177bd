"""Running the planner to answer a question: backtests, flexibility, a plan made again."""
