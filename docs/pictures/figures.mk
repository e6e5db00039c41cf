# make figures  redraws the manual's measured curves

.PHONY: figures

figures:
	@$(MAKE) --no-print-directory $(JOBS) $(BUILD)/beamloop
	$(BUILD)/beamloop sweep examples/scenarios/sweep-antennas.ini --quiet --svg docs/pictures/sensitivity.svg
