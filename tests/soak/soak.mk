# The endurance runs, which CI leaves out. A length of 0 skips one.
SOAK_SECONDS ?= 1200
SOAK_CELL_SECONDS ?= 600
SOAK_SAMPLES ?= 1e10
SOAK_PROGRAMS := $(addprefix $(BUILD)/tests/,link/allocation_Memory soak/paced soak/foreign)

.PHONY: soak
soak:
	@$(MAKE) --no-print-directory $(JOBS) all $(SOAK_PROGRAMS)
	@$(BUILD)/tests/link/allocation_Memory all
	@$(BUILD)/tests/soak/paced $(SOAK_SECONDS)
	@tests/soak/cell.py $(BUILD) $(SOAK_CELL_SECONDS)
	@tests/soak/link.py $(BUILD)
	@$(BUILD)/tests/soak/foreign $(SOAK_SAMPLES)
