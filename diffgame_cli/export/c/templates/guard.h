#ifndef @guard@
#define @guard@
#ifdef PREFIX_CONTROLLER_H
#error "Another controller already has the names prefix_*. Export one of them again with --set name=OTHER"
#endif
#define PREFIX_CONTROLLER_H

@short_names@@code@
#endif
