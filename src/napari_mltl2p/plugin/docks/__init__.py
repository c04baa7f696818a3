"""The widgets. They call the workspace, and follow its signals."""
