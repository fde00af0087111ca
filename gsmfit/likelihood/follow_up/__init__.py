"""Running time: each subject as the nodes at which its hazard is integrated."""
