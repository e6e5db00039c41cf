# make fuzz  runs each target for FUZZ_SECONDS under libFuzzer, ASan and UBSan. ONLY= names targets.
FUZZ_SECONDS ?= 300
FUZZ_BUILD := $(BUILD)/fuzz
FUZZ_OBJECTS := $(call objects,$(filter-out %/libfuzzer.c,$(wildcard tests/fuzz/*.c)) \
	$(wildcard tools/report/*.c))

.PHONY: fuzz
fuzz:
	@tools/scripts/packages.sh install build fuzz
	@$(MAKE) --no-print-directory $(JOBS) $(BUILD)/beamloop
	@$(MAKE) --no-print-directory $(JOBS) CC=clang CFLAGS= UHD=no BUILD=$(FUZZ_BUILD) \
		SANITIZE=address,undefined,fuzzer-no-link $(FUZZ_BUILD)/fuzzer
	@tests/fuzz/run.py $(BUILD)/beamloop $(FUZZ_BUILD) $(FUZZ_SECONDS) $(ONLY)

# Coverage of the kernels' loops teaches the fuzzer nothing, and costs most of its time.
ifneq ($(findstring fuzzer,$(SANITIZE)),)
$(BUILD)/obj/src/kernels/%.o: ALL_CFLAGS += -fno-sanitize=fuzzer-no-link
$(foreach folder,array coding multiuser sync waveform,$(BUILD)/obj/src/$(folder)/%.o): \
	ALL_CFLAGS += -fno-sanitize-coverage=trace-cmp
endif

$(BUILD)/fuzzer: $(call objects,tests/fuzz/libfuzzer.c) $(FUZZ_OBJECTS) $(LIBRARY)
	@$(LINK) -fsanitize=fuzzer

$(BUILD)/obj/tests/unit/fuzz_inputs.o: ALL_CFLAGS += -DFUZZ_INPUTS='"$(CURDIR)/tests/fuzz/inputs"'
$(BUILD)/tests/unit/fuzz_inputs: $(call objects,tests/unit/fuzz_inputs.c) $(FUZZ_OBJECTS) $(LIBRARY)
	@mkdir -p $(@D)
	@$(LINK) -lcmocka
