"""Optional detectors. Each module is named after the kind of alert that it raises."""
