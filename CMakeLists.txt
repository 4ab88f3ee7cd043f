cmake_minimum_required(VERSION 3.20.6...3.28.0 FATAL_ERROR)

project(GammaPlan)

# The project has no public address yet. Whoever publishes it sets one here and in Resources/Catalog/GammaPlan.json.
# Each address is written out, because the Extensions Index reads this file as text.
set(EXTENSION_HOMEPAGE "https://example.org/SlicerGammaPlan")
set(EXTENSION_ICONURL "https://example.org/SlicerGammaPlan/raw/main/GammaPlan/Resources/Icons/GammaPlan.png")
set(EXTENSION_SCREENSHOTURLS
  "https://example.org/SlicerGammaPlan/raw/main/Resources/Screenshots/slices.png https://example.org/SlicerGammaPlan/raw/main/Resources/Screenshots/panel.png")
set(EXTENSION_CONTRIBUTORS "The GammaPlan contributors")
set(EXTENSION_DESCRIPTION
  "An open inverse planner for the Gamma Knife Perfexion. Research software, not a medical device. Not affiliated with Elekta. No search for related patents has been made.")
set(EXTENSION_DEPENDS SlicerRT)
set(EXTENSION_LICENSE_FILE "${PROJECT_SOURCE_DIR}/LICENSE")
set(EXTENSION_README_FILE "${PROJECT_SOURCE_DIR}/README.md")

find_package(Slicer REQUIRED)
include(${Slicer_USE_FILE})

add_subdirectory(GammaPlan)

# The macro keeps paths relative to the calling file, so the library is installed from here, beside GammaPlan.py.
file(GLOB_RECURSE scripts CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}" GammaPlanLib/*.py)
file(GLOB_RECURSE data CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}" GammaPlanLib/*.json GammaPlanLib/*.css)
slicerMacroBuildScriptedModule(
  NAME GammaPlanLib
  SCRIPTS ${scripts}
  RESOURCES ${data} Resources/Scripts/plan_scene.py
  )

include(${Slicer_EXTENSION_GENERATE_CONFIG})
include(${Slicer_EXTENSION_CPACK})
