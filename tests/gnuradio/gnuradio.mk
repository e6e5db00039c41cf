# make test-gnuradio  runs the example flowgraphs against GNU Radio, which CI does not install.
.PHONY: test-gnuradio
test-gnuradio:
	@tools/scripts/packages.sh install build gnuradio
	@$(MAKE) --no-print-directory $(JOBS) $(BUILD)/beamloop
	@BEAMLOOP_BUILD=$(abspath $(BUILD)) PYTHONPATH=tests/cli /usr/bin/python3 -B tests/gnuradio/flowgraphs.py
