"""The workbench that `epivane app` serves: screens in the browser, over the public functions."""
