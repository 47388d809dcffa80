"""Problems and rival methods that only one or two chapters need."""
