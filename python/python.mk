# The Python package: put $(BUILD)/python on PYTHONPATH to use it.

PYTHON_PACKAGE := $(BUILD)/python/beamloop
PYTHON_FILES := $(patsubst %,$(BUILD)/%,$(wildcard python/beamloop/*.py) python/beamloop/py.typed)

# A sanitizer's runtime must be in the program, which python3 is not built with.
all: $(if $(SANITIZE),,$(PYTHON_FILES) $(PYTHON_PACKAGE)/$(SONAME))

$(PYTHON_PACKAGE)/%: python/beamloop/%
	@install -Dm644 $< $@

$(PYTHON_PACKAGE)/$(SONAME): | $(SHARED_LIBRARY)
	@mkdir -p $(@D)
	@ln -sf ../../$(notdir $(SHARED_LIBRARY)) $@
