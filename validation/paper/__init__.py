"""The figures and tables of Ganguly, Altıntan and Koeppl. Run `python -m validation.paper`."""
