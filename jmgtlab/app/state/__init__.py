"""What a page knows, apart from its widgets: the settings, the runs they call for, and what follows from those."""
