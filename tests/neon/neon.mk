# make test-neon builds tests/unit/kernels.c for 64-bit ARM, with the rules and flags of a native
# build, and runs it under QEMU. That checks the results and says nothing about speed.

NEON_CC ?= aarch64-linux-gnu-gcc
NEON_RUN ?= qemu-aarch64

.PHONY: test-neon

test-neon:
	@tools/packages.sh install neon
	@$(MAKE) --no-print-directory $(JOBS) CC=$(NEON_CC) BUILD=build/neon UHD=no SANITIZE= \
		CPPFLAGS='-Itests/neon -DBL_LIBC_ONLY -ffunction-sections' build/neon/kernels
	@$(NEON_RUN) build/neon/kernels

# Dropping unused functions drops the test support's calls to the rest of the modem.
build/neon/kernels: $(call objects,tests/unit/kernels.c tests/support/testing.c \
		$(patsubst %,src/kernels/%.c,neon plain dispatch) \
		$(patsubst %,src/core/%.c,arena error random settings text))
	@$(CC) -static -pthread -Wl,--gc-sections -o $@ $^ -lm
