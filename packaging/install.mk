# Installing. Every object depends on the Makefile, and none on this file.
#
# make install    into PREFIX, below DESTDIR if that is set
# make uninstall  remove what was installed there
# make deb        build a Debian package in the build folder; needs no root

PREFIX ?= /usr/local
VERSION := $(shell sed -n 's/^.define BL_VERSION "\(.*\)"/\1/p' include/beamloop/types.h)
# Its number stays, because the API only grows: see docs/compatibility.md.
SONAME := libbeamloop.so.0
# The build folder has no libbeamloop.so, so that -lbeamloop there means the static library.
SHARED_LIBRARY := $(BUILD)/libbeamloop.so.$(VERSION)
INSTALLED := $(BUILD)/beamloop $(LIBRARY) $(SHARED_LIBRARY) $(MODULE)
BUILD_FACTS = BUILD='$(BUILD)' VERSION=$(VERSION) SONAME=$(SONAME) MODULE='$(MODULE)' MATIO_SONAME=$(MATIO_SONAME) \
	PRIVATE_LIBS='$(strip $(LIBS) $(LDLIBS) -pthread)'

.PHONY: install uninstall deb installed-parts

all: $(if $(SANITIZE),,$(SHARED_LIBRARY))

installed-parts: $(INSTALLED)
	@:

install:
	@$(MAKE) --no-print-directory $(JOBS) installed-parts
	@$(BUILD_FACTS) packaging/install.sh install "$(PREFIX)" "$(DESTDIR)"

uninstall:
	@packaging/install.sh uninstall "$(PREFIX)" "$(DESTDIR)"

deb:
	@tools/scripts/packages.sh check deb
	@$(MAKE) --no-print-directory $(JOBS) installed-parts
	@$(BUILD_FACTS) packaging/deb.sh

$(SHARED_LIBRARY): $(LIBRARY) packaging/libbeamloop.map packaging/install.mk
	@$(CC) -shared -pthread $(SANITIZERS) $(LDFLAGS) -o $@ -Wl,-soname,$(SONAME),-z,defs,--as-needed \
		-Wl,--version-script,packaging/libbeamloop.map,--no-undefined-version \
		-Wl,--whole-archive $< -Wl,--no-whole-archive $(LIBS) $(LDLIBS)

include python/python.mk
