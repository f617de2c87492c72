"""Write a commented scenario to edit."""
