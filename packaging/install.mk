# Installing. Every object depends on the Makefile, and none on this file.

PREFIX ?= /usr/local

.PHONY: install uninstall

install: $(BUILD)/beamloop
	install -D $< "$(DESTDIR)$(PREFIX)/bin/beamloop"

uninstall:
	rm -f "$(DESTDIR)$(PREFIX)/bin/beamloop"
