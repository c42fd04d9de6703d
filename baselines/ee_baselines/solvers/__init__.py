"""The paper's algorithms, feasibility tests and the certified optimum."""
