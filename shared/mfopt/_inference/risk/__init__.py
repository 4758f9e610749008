"""The objective model under `risk=`."""
