"""From a site file to a broker's access rules, and to a bundle of services that can be started."""
