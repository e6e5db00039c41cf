# make        build the program, the library and the examples; installs nothing
# make demo   install missing packages, build, and send a file past an interferer
# make test   install missing packages, build, and run the tests
# make test-neon  cross-compile the kernel tests for 64-bit ARM and run them under QEMU
# make bench  time the receiver beside liquid-dsp's
# make soak   the endurance runs; see tests/soak/soak.mk
# make reproduce  measure the results of published methods
# make fuzz   feed the parsers damaged input; see tests/fuzz/fuzz.mk
# make compare-release  compare outputs with those of the release; see tests/release/release.mk
# make test-gnuradio  run the example flowgraphs against GNU Radio
# make figures  redraw the manual's measured curves
# make lint   check format and style
# make install, make uninstall, make deb  see packaging/install.mk
#
# INSTALL_DEPS=no names missing packages without installing them.
# UHD=no builds without USRP support.
# SANITIZE=address,undefined or SANITIZE=thread builds into a folder of its own.

comma := ,
BUILD ?= build$(if $(SANITIZE),/$(subst $(comma),-,$(SANITIZE)))
CFLAGS ?= -O3 -g
CXXFLAGS ?= -O2 -g
INSTALL_DEPS ?= yes
CHART_JS ?= /usr/share/javascript/chart.js/chart.min.js
JOBS := $(if $(filter -j%,$(MAKEFLAGS)),,-j$(shell nproc))
export INSTALL_DEPS

# Without UHD's headers, USRP support is left out.
UHD ?= $(shell printf '\043include <uhd.h>' | $(CC) $(CPPFLAGS) -E - >/dev/null 2>&1 && echo yes)
HAVE_UHD := $(filter yes,$(UHD))
HAVE_CXX := $(shell command -v $(CXX))

# No -march: only the kernel files get instruction sets, and the program picks one at run time.
INCLUDES := -D_GNU_SOURCE -Iinclude -Isrc
SANITIZERS := $(if $(SANITIZE),-fsanitize=$(SANITIZE) -fno-sanitize-recover=all -O1 -g1)
ALL_CFLAGS = -std=c11 $(INCLUDES) -Wall -Wextra -Wshadow $(if $(WERROR),-Werror) -pthread -fPIC \
	-fno-semantic-interposition -fno-math-errno -fno-trapping-math $(if $(findstring clang,$(CC)),,-fcx-limited-range) \
	$(CPPFLAGS) $(CFLAGS) $(SANITIZERS)
LIBS := -lfftw3f_threads -lfftw3f -lliquid -llapacke -lopenblas $(if $(HAVE_UHD),-luhd) -ljansson -linih -lpcap \
	-lzmq -larchive -lnettle -lmicrohttpd -lz -ldl -lm
LINK_ARGUMENTS = -pthread $(SANITIZERS) $(LDFLAGS) -o $@ $^ $(LIBS) $(LDLIBS)
LINK = $(CC) $(LINK_ARGUMENTS)

MACHINE := $(shell $(CC) -dumpmachine 2>/dev/null)
FOREIGN_KERNELS := $(if $(filter x86_64-%,$(MACHINE)),,src/kernels/avx%) \
	$(if $(filter aarch64-%,$(MACHINE)),,src/kernels/neon%)
SOURCES := $(filter-out $(FOREIGN_KERNELS) $(if $(HAVE_UHD),,src/radio/uhd%),\
	$(sort $(shell find src -name '*.c')))
objects = $(patsubst %.c,$(BUILD)/obj/%.o,$(1))
LIBRARY := $(BUILD)/libbeamloop.a
EXAMPLES := $(patsubst %.c,$(BUILD)/%,$(wildcard examples/*.c))
MODULE := $(if $(and $(HAVE_UHD),$(HAVE_CXX)),$(BUILD)/uhd-modules/libvirtual-usrp.so)
TESTS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/unit/*.c tests/link/*.c))
TEST_SUPPORT := $(call objects,$(wildcard tests/support/*.c))

.PHONY: all demo test test-programs bench reproduce lint format clean have-packages
.PRECIOUS: $(BUILD)/obj/%.o
.DELETE_ON_ERROR:

all: $(BUILD)/beamloop $(LIBRARY) $(EXAMPLES) $(MODULE)

demo:
	@tools/scripts/packages.sh install build uhd
	@$(MAKE) --no-print-directory $(JOBS) all
	@$(BUILD)/beamloop demo --dir $(BUILD)/demo

test:
	@tools/scripts/packages.sh install build uhd test
	@$(MAKE) --no-print-directory $(JOBS) all test-programs
	@tests/run.py $(BUILD) $(ONLY)

test-programs: $(TESTS) $(BUILD)/tests/real_time.so

bench:
	@$(MAKE) --no-print-directory $(JOBS) all $(BUILD)/bench
	@$(BUILD)/bench $(BUILD)/beamloop
	@PYTHONPATH=$(BUILD)/python tests/bench/python.py $(BUILD)/beamloop

reproduce:
	@$(MAKE) --no-print-directory $(JOBS) all
	@tools/scripts/reproduce.py $(BUILD)/beamloop $(ONLY)

lint:
	@tools/scripts/lint.sh $(INCLUDES)

format:
	@git ls-files -co --exclude-standard '*.[ch]' '*.[ch]pp' | xargs clang-format -i

clean:
	rm -rf build

have-packages:
	@tools/scripts/packages.sh check build

$(CHART_JS):
	@echo "There is no $@. Install the package libjs-chart.js, or set CHART_JS to" \
		"the chart.min.js of Chart.js 3 or later." >&2; exit 1

# GCC would move parts of a transform to where their results are stored, and run out of registers.
X86_KERNEL_FLAGS := -mavx2 -mfma -mbmi -mbmi2 -ffp-contract=fast \
	$(if $(findstring clang,$(CC)),,-fno-tree-sink)
# With their small arrays in checked memory, the kernels would run up to a hundred times slower.
X86_KERNEL_FLAGS += $(if $(SANITIZE),-O2 -fno-sanitize-address-use-after-scope)
$(BUILD)/obj/src/kernels/avx2.o: ALL_CFLAGS += $(X86_KERNEL_FLAGS)
$(BUILD)/obj/src/kernels/avx512.o: ALL_CFLAGS += $(X86_KERNEL_FLAGS) -mavx512f -mavx512bw
# GCC 12 for ARM warns that `p < j` in cholesky overflows, which an int j rules out.
$(BUILD)/obj/src/kernels/neon.o: ALL_CFLAGS += -ffp-contract=fast -Wno-aggressive-loop-optimizations
UHD_USERS := $(call objects,src/radio/radio.c tests/link/uhd.c)
$(UHD_USERS): ALL_CFLAGS += $(if $(HAVE_UHD),-DBL_HAVE_UHD)
$(UHD_USERS): $(BUILD)/obj/uhd-$(or $(HAVE_UHD),no)
# libmatio is loaded on demand, by the name of the version whose header was used.
MATIO_SONAME ?= $(or $(shell objdump -p $$($(CC) -print-file-name=libmatio.so) 2>/dev/null | \
	sed -n 's/ *SONAME *//p'),libmatio.so)
$(BUILD)/obj/src/radio/file/matio_library.o: ALL_CFLAGS += -DBL_MATIO_SONAME='"$(MATIO_SONAME)"'
$(BUILD)/obj/src/radio/device_profile.o: $(wildcard firmware/*.ini)
$(BUILD)/obj/tools/monitor/page.o: $(wildcard tools/monitor/page/*) $(CHART_JS)
$(BUILD)/obj/tools/monitor/page.o: ALL_CFLAGS += -DBL_CHART_JS='"$(CHART_JS)"'
$(BUILD)/obj/tests/%.o: INCLUDES += -Itests -Itools
$(BUILD)/obj/tools/%.o: INCLUDES += -Itools
$(BUILD)/obj/examples/%.o: INCLUDES := -Iinclude

$(BUILD)/obj/%.o: %.c Makefile | have-packages
	@mkdir -p $(@D)
	@echo "CC $<"
	@$(CC) $(ALL_CFLAGS) -MMD -MP -c $< -o $@

# Changes its name when UHD comes or goes, so that what depends on that is built again.
$(BUILD)/obj/uhd-%:
	@mkdir -p $(@D)
	@rm -f $(BUILD)/obj/uhd-*
	@touch $@

$(BUILD)/obj/%.o: %.cpp Makefile | have-packages
	@mkdir -p $(@D)
	@echo "CC $<"
	@$(CXX) -std=c++17 $(INCLUDES) -Wall -Wextra $(if $(WERROR),-Werror) -fPIC $(CPPFLAGS) \
		$(CXXFLAGS) $(SANITIZERS) -MMD -MP -c $< -o $@

# UHD loads every file in this folder, so nothing else may go there.
$(MODULE): $(patsubst %.cpp,$(BUILD)/obj/%.o,$(wildcard firmware/virtual-usrp/*.cpp)) $(LIBRARY)
	@mkdir -p $(@D)
	@$(CXX) -shared -Wl,--exclude-libs,ALL $(LINK_ARGUMENTS)

$(LIBRARY): $(call objects,$(SOURCES))
	@rm -f $@
	@$(AR) rcs $@ $^

$(BUILD)/beamloop: $(call objects,$(wildcard tools/*.c tools/*/*.c)) $(LIBRARY)
	@$(LINK)

$(BUILD)/examples/%: $(BUILD)/obj/examples/%.o $(LIBRARY)
	@mkdir -p $(@D)
	@$(LINK)

TIMED_CALLS := radio_read ofdm_find preamble_detector_next acquire ofdm_decode demodulator_train \
	demodulator_run viterbi_decode
$(BUILD)/bench: $(call objects,$(wildcard tests/bench/*.c)) $(LIBRARY)
	@$(LINK) $(TIMED_CALLS:%=-Wl,--wrap=bl_%)

$(BUILD)/tests/%: $(BUILD)/obj/tests/%.o $(TEST_SUPPORT) $(LIBRARY)
	@mkdir -p $(@D)
	@$(LINK) -lcmocka

$(BUILD)/tests/real_time.so: tests/probes/real_time.c Makefile
	@mkdir -p $(@D)
	@$(CC) -std=c11 -D_GNU_SOURCE -O1 -Wall -Wextra -shared -fPIC $< -o $@ -ldl

# The AVX-512 kernels once more, on SIMDe, so that they are tested on any processor.
$(BUILD)/obj/tests/avx512_emulated.o: src/kernels/avx512.c Makefile
	@mkdir -p $(@D)
	@$(CC) -std=c11 $(INCLUDES) -O1 -Wno-psabi -DBL_EMULATE_AVX512 -MMD -MP -c $< -o $@
$(BUILD)/tests/unit/kernels $(BUILD)/tests/unit/transforms: $(BUILD)/obj/tests/avx512_emulated.o

include packaging/install.mk tests/neon/neon.mk tests/soak/soak.mk tests/fuzz/fuzz.mk tests/release/release.mk \
	tests/gnuradio/gnuradio.mk

include docs/pictures/figures.mk

-include $(shell find $(BUILD)/obj -name '*.d' 2>/dev/null)
