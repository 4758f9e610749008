"""The plugins beside their peers, in simulator cost and in thinking time."""
