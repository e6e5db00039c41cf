# Checks against the release; docs/compatibility.md describes them.
#
# make compare-release  build the release from git history, and compare the two programs' outputs
#                       (ONLY=PART-OF-A-NAME picks cases)
# make check-abi        compare the shared library's ABI with the release's

RELEASE := 813a259
RELEASE_TREE := build/release-$(RELEASE)

.PHONY: check-abi compare-release release-build

$(RELEASE_TREE)/Makefile:
	@mkdir -p $(@D)
	@git archive --output=$(@D).tar $(RELEASE)
	@tar -xf $(@D).tar -C $(@D) && rm $(@D).tar

release-build: $(RELEASE_TREE)/Makefile
	@$(MAKE) --no-print-directory $(JOBS) -C $(RELEASE_TREE) BUILD=build all

compare-release: release-build
	@$(MAKE) --no-print-directory $(JOBS) $(BUILD)/beamloop
	@tests/release/compare.py $(RELEASE_TREE)/build/beamloop $(BUILD)/beamloop $(ONLY)

check-abi:
	@tools/scripts/packages.sh check abi
	@$(MAKE) --no-print-directory $(JOBS) $(SHARED_LIBRARY)
	@tests/release/abi.py check $(SHARED_LIBRARY) include
