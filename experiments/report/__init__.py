"""HTML reports and pictures. A report is one file that needs no network, for screen and print."""
