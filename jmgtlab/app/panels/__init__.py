"""The widgets and figures. They show the state, and pass the user's changes to it."""
