# make test-neon builds the kernels' tests for 64-bit ARM, with the rules and flags of a native
# build, and runs them under QEMU. That checks the results and says nothing about speed.

NEON_CC ?= aarch64-linux-gnu-gcc
NEON_RUN ?= qemu-aarch64
NEON_TESTS := build/neon/kernels build/neon/ldpc_kernels build/neon/transforms

.PHONY: test-neon

test-neon:
	@tools/scripts/packages.sh install neon
	@$(MAKE) --no-print-directory $(JOBS) CC=$(NEON_CC) BUILD=build/neon UHD=no SANITIZE= \
		CPPFLAGS='-Itests/neon -DBL_LIBC_ONLY -ffunction-sections' $(NEON_TESTS)
	@for test in $(NEON_TESTS); do $(NEON_RUN) $$test || exit; done

# Dropping unused functions drops the test support's calls to the rest of the modem.
$(NEON_TESTS): build/neon/%: $(BUILD)/obj/tests/unit/%.o $(call objects,tests/support/testing.c \
		$(patsubst %,src/kernels/%.c,neon plain dispatch small_fft) \
		src/coding/ldpc.c src/coding/ldpc_codes.c \
		$(patsubst %,src/core/%.c,arena error message random settings text))
	@$(CC) -static -pthread -Wl,--gc-sections -o $@ $^ -lm
