"""Starting, joining and leaving Ray. Every use of Ray's private API is in this folder."""
